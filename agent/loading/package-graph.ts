/** Which installed packages depend on which, by what their package.json files declare. */
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';

type Manifest = Partial<Record<(typeof FOR_A_PROJECT)[number] | 'workspaces', object>>;

/** An optional peer may be named in the last alone. */
const FOR_A_PACKAGE = ['dependencies', 'optionalDependencies', 'peerDependencies', 'peerDependenciesMeta'] as const;
const FOR_A_PROJECT = [...FOR_A_PACKAGE, 'devDependencies'] as const;

/** The folder of the installed package that `file` is in. */
export function packageOf(file: string): string | undefined {
  return /^.*[\\/]node_modules[\\/](?:@[^\\/]+[\\/])?[^\\/]+/.exec(file)?.[0];
}

function upFrom(folder: string): string[] {
  return folder === dirname(folder) ? [folder] : [folder, ...upFrom(dirname(folder))];
}

function manifestOf(folder: string): Manifest {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8').trimStart()) as Manifest;
}

/** The projects that `root` is part of. Returns nothing if their package.json files do not name all that they use. */
export function projectsAround(root: string): string[] | undefined {
  const projects = upFrom(root).filter((folder) => existsSync(join(folder, 'package.json')));
  const hasMembers = (folder: string): boolean =>
    Boolean(manifestOf(folder).workspaces) || existsSync(join(folder, 'pnpm-workspace.yaml'));
  return projects.length === 0 || projects.some(hasMembers) ? undefined : projects;
}

/** The folders of `starts` and of all that they need, though not by way of `barred`. It throws at a broken package.json. */
export function neededBy(starts: readonly string[], barred?: string): Set<string> {
  const reached = new Set(starts);
  const installed = new Map<string, string | undefined>();
  const realFolder = (path: string): string | undefined => {
    if (!installed.has(path)) installed.set(path, existsSync(path) ? realpathSync.native(path) : undefined);
    return installed.get(path);
  };
  for (const folder of reached) {
    const manifest = manifestOf(folder);
    const stores = upFrom(folder).flatMap((above) => realFolder(join(above, 'node_modules')) ?? []);
    for (const field of packageOf(folder) ? FOR_A_PACKAGE : FOR_A_PROJECT) {
      for (const name of Object.keys(manifest[field] ?? {})) {
        const store = stores.find((each) => realFolder(join(each, name)));
        const found = store && realFolder(join(store, name));
        if (found && found !== barred) reached.add(found);
      }
    }
  }
  return reached;
}
