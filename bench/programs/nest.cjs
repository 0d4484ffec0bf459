// A NestJS app that stops as soon as it listens. Its decorators are applied by hand, so that it needs no compiler.
require('reflect-metadata');
const { Controller, Get, Module } = require('@nestjs/common');
const { NestFactory } = require('@nestjs/core');

class Health {
  check() {
    return 'ok';
  }
}
class App {}
Get()(Health.prototype, 'check', Object.getOwnPropertyDescriptor(Health.prototype, 'check'));
Controller('health')(Health);
Module({ controllers: [Health] })(App);

NestFactory.create(App, { logger: false }).then(async (app) => {
  await app.listen(0, '127.0.0.1');
  await app.close();
});
