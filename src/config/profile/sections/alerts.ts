import { z } from 'zod';
import { DAY, MINUTE } from '../../../lib/units.ts';
import {
  decimal,
  duration,
  httpUrl,
  integer,
  readFlag,
  secret,
  section,
  shorthand,
  size,
  withForm,
} from '../../../lib/value-schemas.ts';

/** `false` turns an alert off. */
function limit(value: z.ZodType<number>, byDefault = 'false'): z.ZodPrefault<z.ZodType<number | null>> {
  return z
    .preprocess((written) => (readFlag(written) === false ? null : written), value.nullable())
    .prefault(byDefault);
}

const percent = (most: number): z.ZodType<number> =>
  shorthand((written) => written.replace(/\s*%$/, ''), decimal(0, most), withForm({ kind: 'percent' }, z.string()));

export const alerts = section({
  cpuAbove: limit(percent(10_000), '80'),
  cpuFor: duration(0, DAY).prefault('5m'),
  memoryAbove: limit(size, '500MB'),
  scoreBelow: limit(decimal(0, 100), '70'),
  offNorm: limit(decimal(1.1, 100), '3'),
  latencyAbove: limit(duration(1, MINUTE)),
  speedBelow: limit(decimal(0, 100_000)),
  connectionsAbove: limit(integer(0, 1_000_000)),
  sustained: duration(0, DAY).prefault('1m'),
  dataLeftBelow: limit(percent(100), '10'),
  expiresWithin: limit(duration(0, 365 * DAY), '7d'),
  webhook: httpUrl.transform((url) => secret.parse(url)).optional(),
}).prefault({});
