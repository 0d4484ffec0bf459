/** `slice-agent/vitest`: `plugins: [sliceAgent()]` is all the set-up. */
import { existsSync, realpathSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { isAbsolute, join, sep } from 'node:path';
import { limitStatement } from '../../../instrument/hooks';
import { joinRun } from '../../../settings/membership';
import { type CommandLine, LAUNCH_VARIABLE } from '../../../settings/runner-command';
import { Instrumenter } from '../../loading/instrumenter';
import { RUNNER_CODE } from '../../loading/runner-code';
import { refuseIfOld } from './versions';

/** As much of a Vite plugin as this one needs, so that its types do not depend on a release of Vite. */
export interface SliceAgentPlugin {
  name: string;
  enforce: 'post';
  apply(): boolean;
  config(config: object): void;
  configResolved(config: object): void;
  configureVitest(context: {
    vitest: { config: { coverage: { enabled?: boolean; provider?: string } } };
    project: { config: { exclude: string[] } };
  }): void;
  transform: {
    order: 'post';
    handler(
      this: { getCombinedSourcemap(): object },
      code: string,
      id: string,
    ): { code: string; map: string | null } | undefined;
  };
}

interface TestConfig {
  setupFiles?: string | string[];
  globalSetup?: string | string[];
  projects?: (string | { extends?: unknown; plugins?: unknown[] })[];
}

const NAME = 'slice-agent';
const IMPORT = /\b(?:from|import)\s*(?:\(\s*)?["']([^"']+)["']|\bimport\w*\s*[(<]/g;

/** The command is usually a link into vitest's own folder, unless some other tool runs vitest. */
function fileInVitest(script: string = ''): string | undefined {
  const file = existsSync(script) ? realpathSync(script) : '';
  return /node_modules[\\/]vitest[\\/]/.test(file) ? file : undefined;
}

function asGlob(file: string): string {
  return file.replaceAll(sep, '/').replace(/[*?!+@|()[\]{}]/g, '\\$&');
}

function needsDependencies(code: string): boolean {
  const isDependency = (name: string): boolean =>
    name.includes('node_modules') ? !RUNNER_CODE.test(name) : !/^[./]|^vitest$/.test(name) && !isBuiltin(name);
  return [...code.matchAll(IMPORT)].some(([, name]) => name === undefined || isDependency(name));
}

/** A project inherits no plugin. One that is written in place gets ours, and one with a file of its own is named if it lacks it. */
function reachProjects(test: TestConfig): void {
  for (const project of test.projects!) {
    if (typeof project !== 'object' || project instanceof Promise || project.extends) continue;
    const plugins = project.plugins ?? [];
    if (!plugins.flat(Infinity).some((plugin) => (plugin as SliceAgentPlugin | undefined)?.name === NAME))
      project.plugins = [...plugins, sliceAgent()];
  }
  test.globalSetup = [...[test.globalSetup ?? []].flat(), join(__dirname, 'vitest-projects.mjs')];
}

export default function sliceAgent(): SliceAgentPlugin {
  const limits: string[] = [];
  let instrumenter: Instrumenter;
  let idleFiles: string[] = [];
  let coverage: 'hints' | undefined;
  return {
    name: NAME,
    enforce: 'post',
    // The same configuration often builds for production too.
    apply: () => process.env.VITEST !== undefined,
    config(config) {
      refuseIfOld('vitest', fileInVitest(process.argv[1]));
      process.env[LAUNCH_VARIABLE] = JSON.stringify([process.execArgv, process.argv.slice(2)] satisfies CommandLine);
      const { settings } = joinRun(`${process.pid}-${Date.now()}`);
      idleFiles = (settings.orders?.idleFiles ?? []).map((file) => join(settings.root, file));
      instrumenter = new Instrumenter(settings, (text) => limits.push(text));
      instrumenter.isExempt = (filename) => RUNNER_CODE.test(filename);
      const test = ((config as { test?: TestConfig }).test ??= {});
      test.setupFiles = [...new Set([join(__dirname, 'vitest-setup.mjs'), ...[test.setupFiles ?? []].flat()])];
      if (test.projects) reachProjects(test);
    },
    configResolved(config) {
      // Under jsdom, Vite serves no file from outside the project unless it is told to.
      (config as { server?: { fs?: { allow?: string[] } } }).server?.fs?.allow?.push(__dirname.replaceAll(sep, '/'));
    },
    configureVitest({ vitest, project }) {
      // A stress run need not load the files in which it has nothing to try.
      project.config.exclude = [...project.config.exclude, ...idleFiles.map(asGlob)];
      const { enabled, provider } = vitest.config.coverage;
      coverage = enabled && provider === 'v8' ? 'hints' : undefined;
    },
    transform: {
      // After vitest has hoisted its mocks, which it finds by their shape.
      order: 'post',
      handler(code, id) {
        const filename = id.split('?')[0];
        if (!isAbsolute(filename) || !/\.(?:[cm]?[jt]sx?|vue|svelte)$/.test(filename)) return undefined;
        const result = instrumenter.transform({
          code,
          filename,
          format: 'module',
          inputMap: this.getCombinedSourcemap(),
          mapTo: 'input',
          coverage,
        });
        const first = needsDependencies(code) ? `import ${JSON.stringify(join(__dirname, 'vitest-modules.mjs'))};` : '';
        if (result) return { code: first + result.code, map: result.map! };
        return limits.length > 0 ? { code: first + code + limitStatement(limits.splice(0)), map: null } : undefined;
      },
    },
  };
}
