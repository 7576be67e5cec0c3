import { z } from 'zod';
import { examineRunning, trySite } from '../../diagnostics/doctor/running.ts';
import { siteUrl } from '../../diagnostics/doctor/site.ts';
import { route } from '../route.ts';

const site = z.object({ url: z.string().max(8000).describe('HOST, HOST:PORT or an http or https URL') });

export const doctorRoutes = [
  route('POST /api/doctor/site', 'Try a site through every exit', site, (supervisor, { url }) =>
    trySite(supervisor, siteUrl(url)),
  ),
  route(
    'POST /api/doctor/examine',
    'Try the exits, their servers, the health URL and the subscriptions, for `exitpool doctor`',
    site.partial(),
    (supervisor, { url }) => examineRunning(supervisor, url === undefined ? undefined : siteUrl(url)),
  ),
];
