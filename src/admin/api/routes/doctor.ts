import { z } from 'zod';
import { examineRunning, trySite } from '../../diagnostics/doctor/running.ts';
import { siteUrl } from '../../diagnostics/doctor/browse.ts';
import { route } from '../route.ts';

const site = z.object({ url: z.string().max(8000).describe('HOST, HOST:PORT or an http or https URL') });
const trial = site.extend({
  network: z.enum(['tcp', 'udp']).optional(),
  user_agent: z
    .string()
    .max(1000)
    .regex(/^[ -~]*$/, 'must be printable ASCII')
    .optional(),
});

export const doctorRoutes = [
  route(
    'POST /api/doctor/site',
    'Try a site through every exit',
    trial,
    (supervisor, { url, network, user_agent: userAgent }) => trySite(supervisor, siteUrl(url), { network, userAgent }),
  ),
  route(
    'POST /api/doctor/examine',
    'Try the exits, their servers, the health URL and the subscriptions, for `exitpool doctor`',
    site.partial(),
    (supervisor, { url }) => examineRunning(supervisor, url === undefined ? undefined : siteUrl(url)),
  ),
];
