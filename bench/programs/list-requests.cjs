// A preload that goes before the agent, and lists in REQUESTS what the agent asks its PLUGIN to rewrite.
const { writeFileSync } = require('node:fs');

const { PLUGIN, REQUESTS } = process.env;
const { transform } = require(PLUGIN);
const requests = [];

require.cache[require.resolve(PLUGIN)].exports = {
  transform(request) {
    requests.push(request);
    return transform(request);
  },
};
// The monitor's thread may run the preloads too.
process.on('exit', () => requests.length > 0 && writeFileSync(REQUESTS, JSON.stringify(requests)));
