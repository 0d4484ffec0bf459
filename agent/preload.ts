/** `node --require slice-agent app.js` */
import { install } from './install';

install();
