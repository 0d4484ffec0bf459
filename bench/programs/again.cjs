// A test file for mocha, in nedb's folder: it defines that package's tests SCALE times.
for (let round = 0; round < Number(process.env.SCALE); round++) {
  for (const name of ['cursor', 'db', 'executor', 'indexes', 'model']) {
    const file = require.resolve(`./test/${name}.test.js`);
    delete require.cache[file];
    require(file);
  }
}
