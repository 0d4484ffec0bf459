import { type ParseArgsConfig, parseArgs } from 'node:util';
import { Refusal, quote } from '../report/refusal';
import { nearest } from '../settings/nearest';

export interface Command {
  /** Its first line is the usage. */
  help: string;
  options: NonNullable<ParseArgsConfig['options']>;
  /** Returns the exit code. */
  run(given: Arguments): number | Promise<number>;
}

export class Arguments {
  readonly positionals: string[] = [];
  /** What follows `--`. */
  readonly rest: string[] = [];
  private readonly values = new Map<string, string | true>();

  constructor(args: string[], options: Command['options']) {
    const known: Command['options'] = { ...options, help: { type: 'boolean', short: 'h' } };
    let list = this.positionals;
    for (const token of parseArgs({ args, options: known, strict: false, tokens: true }).tokens) {
      if (token.kind === 'option-terminator') list = this.rest;
      else if (token.kind === 'positional') list.push(token.value);
      else if (!Object.hasOwn(known, token.name))
        throw new Refusal(
          `unknown option ${token.rawName}; did you mean --${nearest(token.name, Object.keys(known))}?`,
        );
      else if (known[token.name].type === 'boolean' && token.value !== undefined)
        throw new Refusal(`${token.rawName} takes no value`);
      else if (known[token.name].type === 'string' && (token.value === undefined || token.value.startsWith('--')))
        throw new Refusal(`${token.rawName} needs a value`);
      else this.values.set(token.name, token.value ?? true);
    }
  }

  has(name: string): boolean {
    return this.values.has(name);
  }

  text(name: string): string | undefined {
    return this.values.get(name) as string | undefined;
  }

  /** `read` returns undefined for a value that it does not accept. */
  parsed<Value>(name: string, expected: string, read: (text: string) => Value | undefined): Value | undefined {
    const text = this.text(name);
    const value = text === undefined ? undefined : read(text);
    if (text !== undefined && value === undefined)
      throw new Refusal(`${name.length === 1 ? '-' : '--'}${name} must be ${expected}, not ${quote(text)}`);
    return value;
  }

  choice<Value extends string>(name: string, choices: readonly Value[]): Value | undefined {
    return this.parsed(name, `one of ${choices.join(', ')}`, (text) => choices.find((choice) => choice === text));
  }

  count(name: string, least: number): number | undefined {
    return this.parsed(name, `a whole number, at least ${least}`, (text) =>
      /^\d{1,15}$/.test(text) && Number(text) >= least ? Number(text) : undefined,
    );
  }
}
