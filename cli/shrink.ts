const MOST_TRIALS = 24;

/** Drops halves, then smaller runs, of `items` for as long as `stillFails` says so. */
export async function shrink<Item>(
  items: readonly Item[],
  stillFails: (items: Item[]) => Promise<boolean>,
): Promise<Item[]> {
  let kept = [...items];
  let trials = 0;
  for (let size = kept.length; size >= 1; size = size === 1 ? 0 : Math.ceil(size / 2)) {
    for (let from = 0; from < kept.length && trials < MOST_TRIALS;) {
      const rest = kept.toSpliced(from, size);
      // With none left it is a plain run, which only the first trial needs to try.
      const isFailing = (rest.length > 0 || trials === 0) && ++trials > 0 && (await stillFails(rest));
      if (isFailing) kept = rest;
      else from += size;
    }
  }
  return kept;
}
