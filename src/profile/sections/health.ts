import type { z } from 'zod';
import { HOUR, MINUTE, SECOND } from '../../base/units.ts';
import { duration, httpUrl, integer, section } from '../values.ts';

export const DEFAULT_HEALTH_URL = 'http://www.gstatic.com/generate_204';

export const health = section({
  url: httpUrl.default(DEFAULT_HEALTH_URL),
  status: integer(100, 599).optional(),
  interval: duration(100, HOUR).default(30 * SECOND),
  timeout: duration(100, MINUTE).default(5 * SECOND),
}).prefault({});

export type HealthSettings = z.output<typeof health>;
