// Packs the project once, before any test starts: packing rebuilds dist/, which running tests read.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export default function pack(project) {
  const folder = mkdtempSync(join(tmpdir(), 'slice-pack-'));
  execFileSync('npm', ['pack', '--loglevel=error', '--pack-destination', folder], { cwd: project.config.root });
  project.provide('tarball', join(folder, readdirSync(folder)[0]));
  return () => rmSync(folder, { recursive: true });
}
