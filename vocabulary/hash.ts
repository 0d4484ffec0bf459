/** FNV-1a with a final mix. Ids in stored baselines depend on it, so it must never change. */
export function hashText(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d);
  return (hash ^ (hash >>> 13)) >>> 0;
}

export function idOf(kind: string, sites: readonly string[]): string {
  return hashText([kind, ...[...new Set(sites)].sort()].join('\n'))
    .toString(16)
    .padStart(8, '0');
}
