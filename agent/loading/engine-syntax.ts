import { spawnSync } from 'node:child_process';
import type { TransformRequest } from '../../instrument/transform';
import { bareEnvironment } from '../platform/launch';

/** Whether Node cannot parse the code either. Such a file never runs, so nothing of it goes unchecked. */
export function engineRefuses({
  code,
  filename,
  format,
}: Pick<TransformRequest, 'code' | 'filename' | 'format'>): boolean {
  // These may yet be compiled.
  if (/\.(?:[cm]?ts|[jt]sx|vue|svelte)$/.test(filename)) return false;
  const refuses = (type: string): boolean => {
    const { stderr } = spawnSync(process.execPath, ['--check', `--input-type=${type}`], {
      input: code,
      env: bareEnvironment(),
      encoding: 'utf8',
    });
    return /^SyntaxError: /m.test(stderr ?? '');
  };
  // A flag may turn on syntax that the child would not have.
  const hasNewSyntax = /--(?:harmony|js-|allow-natives)/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
  try {
    return !hasNewSyntax && (format === 'unknown' ? ['commonjs', 'module'] : [format]).every(refuses);
  } catch {
    return false;
  }
}
