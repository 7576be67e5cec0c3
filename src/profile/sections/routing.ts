import { DAY, SECOND } from '../../base/units.ts';
import { duration, section, text } from '../values.ts';

export const routing = section({ default: text.default('default') }).prefault({});

export const timeouts = section({
  idle: duration(SECOND, 7 * DAY).default(DAY),
  halfClosed: duration(SECOND, DAY).default(30 * SECOND),
}).prefault({});
