/** Until there is a second thread, shared memory is not shared, and a program pays nothing for it. */

export let isThreaded = false;
const waiting: (() => void)[] = [];

export function whenThreaded(work: () => void): void {
  if (isThreaded) work();
  else waiting[waiting.length] = work;
}

export function becomeThreaded(): void {
  if (isThreaded) return;
  isThreaded = true;
  for (let i = 0; i < waiting.length; i++) waiting[i]();
}
