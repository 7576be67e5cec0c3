/** Gets the profile that is to be imported. */
import { dirname, resolve } from 'node:path';
import { ExitpoolError, refuse } from '../../lib/errors.ts';
import { collect } from '../../lib/net/download.ts';
import { webUrl } from '../../lib/net/endpoint.ts';
import { environmentRoute } from '../../lib/net/route.ts';
import { Secret } from '../../lib/secret.ts';
import { sourcesFromArguments } from '../../upstreams/subscriptions/arguments.ts';
import { MAX_BODY_BYTES } from '../../upstreams/subscriptions/formats/limits.ts';
import { readLocalFile } from '../../upstreams/subscriptions/local-file.ts';
import { requestList } from '../../upstreams/subscriptions/provider.ts';

/** Providers send their whole profile only to a client that they take for Clash. */
export const CLASH_AGENT = 'clash.meta/v1.19.10 exitpool';

export interface ClashSource {
  /** For messages. It holds no token. */
  name: string;
  bytes: Uint8Array;
  folder?: string;
  url?: string;
}

/** `argument` is a file, a URL, or `-` for standard input. */
export async function readClashSource(argument: string): Promise<ClashSource> {
  if (argument === '-')
    return { name: 'standard input', bytes: await collect(process.stdin, MAX_BODY_BYTES), folder: process.cwd() };
  const url = webUrl(argument.trim());
  if (url) return { name: url.host, bytes: await fetched(url), url: url.href };
  const file = sourcesFromArguments([argument], process.cwd()).subscriptions[0]?.file;
  if (!file) refuse('--import takes a file, or an http:// or https:// URL');
  return { name: argument, bytes: await readLocalFile(file), folder: dirname(resolve(file)) };
}

async function fetched({ href, host }: URL): Promise<Uint8Array> {
  const headers = { 'user-agent': new Secret(CLASH_AGENT) };
  const { status, body } = await requestList(href, { route: environmentRoute(href, []), headers });
  if (status !== 200) throw new ExitpoolError('unavailable', `${host} answered with status ${status}`);
  return body;
}
