// Rewrites the listed files from the last one back, until it meets one that the agent has done.
const { CACHE_MODULE, PLUGIN, REQUESTS } = process.env;
const { Cache } = require(CACHE_MODULE);
const { transform } = require(PLUGIN);

const cache = new Cache();
for (const request of require(REQUESTS).reverse()) {
  if (cache.get(request.unit)) break;
  cache.set(request.unit, transform(request));
}
