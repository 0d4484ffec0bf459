/** `node --require slice-agent app.js`. The agent is a bundle of its own, which the test runners' entries share. */
import type * as Agent from './install';
import { isLoaderThread } from '../platform/loader-thread';

if (!isLoaderThread()) (require(`${__dirname}/agent.js`) as typeof Agent).install();
