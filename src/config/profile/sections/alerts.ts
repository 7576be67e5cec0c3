import { z } from 'zod';
import { section, shorthand } from '../../../lib/section-schemas.ts';
import { DAY, MINUTE } from '../../../lib/units.ts';
import * as v from '../../../lib/value-schemas.ts';

const percentForm = v.withForm({ kind: 'percent' }, z.string());
const percent = (most: number): z.ZodType<number> =>
  shorthand((written) => written.replace(/\s*%$/, ''), v.decimal(0, most), percentForm);

export const alerts = section({
  cpuAbove: v.orOff(percent(10_000)).prefault('80'),
  cpuFor: v.duration(0, DAY).prefault('5m'),
  memoryAbove: v.orOff(v.size).prefault('500MB'),
  scoreBelow: v.orOff(v.decimal(0, 100)).prefault('70'),
  offNorm: v.orOff(v.decimal(1.1, 100)).prefault('3'),
  latencyAbove: v.orOff(v.duration(1, MINUTE)).prefault('false'),
  speedBelow: v.orOff(v.decimal(0, 100_000)).prefault('false'),
  connectionsAbove: v.orOff(v.integer(0, 1_000_000)).prefault('false'),
  sustained: v.duration(0, DAY).prefault('1m'),
  dataLeftBelow: v.orOff(percent(100)).prefault('10'),
  expiresWithin: v.orOff(v.duration(0, 365 * DAY)).prefault('7d'),
  webhook: v.httpUrl.transform((url) => v.secret.parse(url)).optional(),
}).prefault({});
