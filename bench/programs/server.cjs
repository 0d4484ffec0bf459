// An express app with sessions, a cache and a rate limiter. It prints its port, and stops at /stop; with "start-up" it stops at once.
const { setImmediate: yieldToLoop } = require('node:timers/promises');
const express = require('express');

const [sessions, prices, buckets] = [new Map(), new Map(), new Map()];
const stats = { requests: 0 };
const app = express();
app.use(express.json());
app.use((request, response, next) => {
  const bucket = buckets.get(request.ip) ?? { used: 0 };
  buckets.set(request.ip, bucket);
  if (++bucket.used > 1e9) response.sendStatus(429);
  else next();
});
app.post('/cart', async (request, response) => {
  const { id, item } = request.body;
  stats.requests++;
  if (!prices.has(item)) prices.set(item, yieldToLoop(item.length));
  const price = await prices.get(item);
  await yieldToLoop();
  if (!sessions.has(id)) sessions.set(id, { total: 0 });
  response.json({ total: (sessions.get(id).total += price) });
});
app.post('/stop', (request, response) => {
  response.end();
  server.close();
  server.closeAllConnections();
});
const server = app.listen(0, '127.0.0.1', () =>
  process.argv[2] === 'start-up' ? server.close() : console.log(server.address().port),
);
