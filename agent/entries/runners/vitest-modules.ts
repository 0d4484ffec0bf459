/** Imported first by each module that needs a dependency, since vitest leaves those to Node, whose loader is slow to hook. */
import { RUNTIME_GLOBAL } from '../../../instrument/runtime-global';

(globalThis as { [RUNTIME_GLOBAL]?: { prepareForModules(): void } })[RUNTIME_GLOBAL]?.prepareForModules();
