/** All that a rewritten module knows of the agent. */

/** The name of the module that it imports the hooks from, and of its custom section. */
export const OWN_NAME = 'slice-agent:hooks';
/** Imported as globals, since imported functions would renumber the module's own, whose names are those numbers. */
export const HOOKS = ['touch', 'range', 'atomic32', 'atomic64'] as const;
/** Two more globals: whether there is another thread yet, and the number of the module's first site. */
export const SETTINGS = ['isLive', 'base'] as const;

/** An atomic hook is told its function's index here times 4, plus the base-2 logarithm of the cell's size. */
export const ATOMICS = [
  'load',
  'store',
  'add',
  'sub',
  'and',
  'or',
  'xor',
  'exchange',
  'compareExchange',
  'notify',
  'wait',
] as const;

/** What the custom section holds. */
export interface Description {
  unit: string;
  /** How many sites it has. */
  count: number;
  importsNothing: boolean;
  /** Where its memory is imported from, or else the name that it is exported under. */
  memory: [module: string, name: string] | string;
}

/** A second custom section has the table of sites, which is read only if one of them runs. */
export const SITES_NAME = 'slice-agent:sites';
