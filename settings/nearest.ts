/** Finds the word that a slip of the keyboard was meant to be. */

function editDistance(one: string, other: string): number {
  let row = Array.from({ length: other.length + 1 }, (_, j) => j);
  for (let i = 0; i < one.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < other.length; j++)
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + (one[i] === other[j] ? 0 : 1)));
    row = next;
  }
  return row[other.length];
}

export function nearest(word: string, known: readonly string[]): string {
  const distance = (key: string): number =>
    editDistance(word.slice(0, 40).toLowerCase(), key.toLowerCase()) / Math.max(word.length, key.length);
  return known.reduce((best, key) => (distance(key) < distance(best) ? key : best));
}
