/** Patched built-ins record nothing during the agent's own work, or inside a built-in whose accesses are already recorded. */

let depth = 0;

export function isMuted(): boolean {
  return depth > 0;
}

export function whileMuted<Result>(work: () => Result): Result {
  depth++;
  try {
    return work();
  } finally {
    depth--;
  }
}
