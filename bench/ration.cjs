// For the floors: has the agent pass over each site's accesses to the heap, once it has seen a few of them.
const MOST_SITES = 2 ** 22;
const { isView } = ArrayBuffer;

function ration(hooks, most) {
  const { at, use, get, see, set, key, put, all, merge } = hooks;
  const counts = new Uint8Array(MOST_SITES);
  const isDue = most === 0 ? () => false : (site) => counts[site] < most && ++counts[site] > 0;
  Object.assign(hooks, {
    use: (site, receiver, first, last, frame) =>
      isDue(site) ? use(site, receiver, first, last, frame) : at(site, last, frame),
    get: (site, object, frame) => (isDue(site) ? get(site, object, frame) : object),
    see: (site, object, frame, value) => isDue(site) && see(site, object, frame, value),
    set: (site, object, value, frame, old) => (isDue(site) ? set(site, object, value, frame, old) : value),
    key: (site, object, name, frame) => (isDue(site) || isView(object) ? key(site, object, name, frame) : name),
    put: (site, object, name, value, frame) =>
      isDue(site) || isView(object) ? put(site, object, name, value, frame) : value,
    all: (site, object, frame) => (isDue(site) || isView(object) ? all(site, object, frame) : object),
    merge: (site, target, source, frame) => isDue(site) && merge(site, target, source, frame),
  });
}

module.exports = (agent, most) => {
  let isRationed = false;
  const rationing = (install) => (options) => {
    const result = install(options);
    // The loader's thread has no hooks.
    if (globalThis.__slice && !isRationed) ration(globalThis.__slice, most);
    isRationed = true;
    return result;
  };
  return { install: rationing(agent.install), installForTests: rationing(agent.installForTests) };
};
