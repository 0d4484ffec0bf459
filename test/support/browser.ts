import { execFileSync, spawnSync } from 'node:child_process';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';

export const CHROMIUM = [process.env.CHROME_BIN, 'chromium', 'chromium-browser', 'google-chrome'].find(
  (name) => name && spawnSync(name, ['--version']).status === 0,
);

const FLAGS = [
  '--headless',
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  // Chromium cannot sandbox itself when it runs as root, as it does in many CI containers.
  ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
];

/** The page's DOM once its script has run. */
export function open(file, query = '', flags = ['--dump-dom']) {
  return execFileSync(
    CHROMIUM,
    [...FLAGS, `--user-data-dir=${join(dirname(file), 'profile')}`, ...flags, `${pathToFileURL(file)}${query}`],
    { encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'] },
  );
}
