import * as all from './all';
import type { Harm } from './harm';

export const HARMS: readonly Harm[] = Object.values(all).sort((one, other) => one.rank - other.rank);
