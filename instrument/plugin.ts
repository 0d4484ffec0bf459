import type { PluginObj, PluginPass } from '@babel/core';
import { instrumentProgram } from './program';
import { locatorFor, parseMap } from './source-maps';
import { unitOf } from './unit';

export interface PluginOptions {
  /** Whether atomicity findings may be reported in the file. By default, everywhere outside node_modules. */
  selected?: boolean;
}

/** For builds that run Babel themselves. The output also runs without the agent, and then records nothing. */
export default function sliceAgent(): PluginObj<PluginPass> {
  return {
    name: 'slice-agent',
    visitor: {
      Program(path, { file, filename = 'unknown', opts }) {
        const { code } = file;
        const selected = (opts as PluginOptions).selected ?? !/[\\/]node_modules[\\/]/.test(filename);
        const inputMap = (file.inputMap as { sourcemap?: object } | undefined)?.sourcemap;
        const locate = locatorFor(filename, inputMap && parseMap(inputMap, filename));
        instrumentProgram(path.node, {
          code,
          unit: unitOf(filename, selected, code),
          selected,
          markText: false,
          locate,
        });
        // Later plugins rename and remove by what the scope knows.
        path.scope.crawl();
      },
    },
  };
}
