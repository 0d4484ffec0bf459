/**
 * Whether a name says that something is being shut down. A run cannot show it: `job = queue.pop()` and
 * `socket?.close()` both take what is there, but only the second has no later chance.
 */
const VERBS =
  'abort|cancel|cleanup|clean up|clear|close|closed|deinit|destroy|detach|disconnect|dispose|end|evict|invalidate|' +
  'kill|leave|log out|logout|quit|revoke|sign out|signout|shutdown|shut down|stop|teardown|tear down|terminate|uninstall|unload|unmount|unregister|unsubscribe|unwatch';
const TEARDOWN = new RegExp(`(?:^| )(?:on)?(?:${VERBS})(?: |$)`);

export function namesTeardown(name: string): boolean {
  return TEARDOWN.test(
    name
      .replace(/([a-z])([A-Z])/g, '$1 $2')
      .replace(/[^a-zA-Z]+/g, ' ')
      .toLowerCase(),
  );
}

/** Whether a call by this name releases its receiver or its argument, as `return` does an iterator. */
export function namesRelease(name: string): boolean {
  return /^(?:return|off|remove\w*Listeners?)$/.test(name) || namesTeardown(name);
}
