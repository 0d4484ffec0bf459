/** The monitor as the agent and the commands use it on a run's records, live or from a recording. */
export { Analysis } from './recording/analysis';
export { validateChunk } from './recording/validate';
