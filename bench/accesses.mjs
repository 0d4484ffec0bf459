// Sorts the accesses to the heap that express makes under load. That bounds what a recorder could leave out and lose nothing.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { ROOT, SCRATCH, heading, row } from './measure.mjs';
import { server } from './workloads.mjs';

const REQUESTS = 2000;

function loadSource(file) {
  const outfile = join(SCRATCH, `${file}.cjs`);
  buildSync({ entryPoints: [join(ROOT, file)], outfile, bundle: true, platform: 'node' });
  return createRequire(import.meta.url)(outfile);
}

function accessesIn(recording) {
  const { readRecording } = loadSource('storage/recording-file.ts');
  const { TAG_BITS, TAG_MASK, Tag, sizeOf } = loadSource('vocabulary/records.ts');
  const found = [];
  let [offset, turn] = [0, 0];
  const take = (_thread, words) => {
    for (let at = 0; at < words.length; at += sizeOf(words, at)) {
      const tag = words[at] & TAG_MASK;
      if (tag === Tag.Turn) turn++;
      if (tag !== Tag.HeapRead && tag !== Tag.HeapWrite) continue;
      const [site, object, key] = [words[at] >>> TAG_BITS, words[at + 1], words[at + 2]];
      found.push({ site, object, key, turn, isWrite: tag === Tag.HeapWrite });
    }
  };
  readRecording((length) => recording.subarray(offset, (offset += length)), { begin() {}, take });
  return found;
}

function groupsOf(list, keyOf) {
  const groups = new Map();
  for (const item of list) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return [...groups.values()];
}

export async function accesses() {
  const file = join(SCRATCH, 'express.trace');
  await server(true, REQUESTS / 10_000, { SLICE_TRACE: file });
  const all = accessesIn(readFileSync(file));
  const firsts = groupsOf(all, ({ site, object, key }) => `${site} ${object} ${key}`).length;
  const conflicting = groupsOf(all, ({ object, key }) => `${object} ${key}`)
    .filter((place) => place.some(({ isWrite }) => isWrite) && place[0].turn !== place.at(-1).turn)
    .reduce((sum, place) => sum + place.length, 0);
  const share = (count) => `${Math.round((100 * count) / all.length)}%`;
  heading(
    'Recorded for each request',
    "Not a site's repeat at one place",
    'At a place that is written, and used in two turns',
  );
  row(Math.round(all.length / REQUESTS), share(firsts), share(conflicting));
}
