import { expect, test, vi } from 'vitest';
import { runnerCommand } from '../../settings/runner-command';

test.each([
  ['--check-leaks test/', '--check-leaks'],
  ['-b --reporter spec --recursive test/unit test/more', '-b --reporter spec --recursive'],
  ['--require test/setup.js --no-color test/*.js', '--require test/setup.js --no-color'],
])('a replay under mocha %s keeps the options, and names no other test', (args, kept) => {
  const argv = vi.spyOn(process, 'argv', 'get').mockReturnValue(['node', 'mocha', ...args.split(' ')]);
  const command = runnerCommand('mocha', false, []);
  argv.mockRestore();
  expect(command.join(' ')).toBe(`npx mocha ${kept}`);
});
