/** Something in a trace or an expression that cannot be used. The message says where, and why. */
export class InputError extends Error {}
