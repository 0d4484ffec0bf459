/** The words of a record of shared memory, as the filters read it. */
export enum Word {
  Header,
  View,
  Byte,
  /** A plain access has its elements here. A record of `Atomics` has its stripe and its sequence number, which no filter needs. */
  First,
  End,
  Before,
  After,
}
export const PLAIN_WORDS = 5;
export const ATOMIC_WORDS = 7;
