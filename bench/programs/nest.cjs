// A NestJS app that stops as soon as it listens. Its decorators are applied by hand, so that it needs no compiler.
// Each file in the folder that it is given, if any, has one more controller.
require('reflect-metadata');
const { readdirSync } = require('node:fs');
const { resolve } = require('node:path');
const { Controller, Get, Module } = require('@nestjs/common');
const { NestFactory } = require('@nestjs/core');

class Health {
  check() {
    return 'ok';
  }
}
class App {}
const [folder] = process.argv.slice(2);
const controllers = [Health, ...(folder ? readdirSync(folder).map((file) => require(resolve(folder, file))) : [])];
for (const controller of controllers) {
  Get()(controller.prototype, 'check', Object.getOwnPropertyDescriptor(controller.prototype, 'check'));
  Controller(controller.name.toLowerCase())(controller);
}
Module({ controllers })(App);

NestFactory.create(App, { logger: false }).then(async (app) => {
  await app.listen(0, '127.0.0.1');
  await app.close();
});
