// The least that any reader of a text trace has to do.
const { createReadStream } = require('node:fs');

let [rest, fields] = ['', 0];
createReadStream(process.argv[2], 'utf8')
  .on('data', (piece) => {
    const lines = (rest + piece).split('\n');
    rest = lines.pop();
    for (const line of lines) fields += line.split('|').length;
  })
  .on('end', () => console.log(fields));
