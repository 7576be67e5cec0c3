/** A line that names no protocol takes its subscription's. Whether that was wrong is told from how the server answers. */
import { connectByName } from '../../lib/net/connect.ts';
import { endpointOf, formatEndpoint, type Endpoint } from '../../lib/net/endpoint.ts';
import type { Upstream } from '../upstream.ts';

export type Spoken = 'http' | 'socks';

/** Offers no login and a password. The other four methods are an empty line, which makes an HTTP server answer at once. */
const SOCKS_GREETING = Buffer.from('\x05\x06\x00\x02\r\n\r\n', 'latin1');
const SOCKS_ANSWERS = { open: '\x05\x00', wantsPassword: '\x05\x02', wantsOther: '\x05\xff' };
/** What web servers, TLS ports and Tor's SOCKS port say to CONNECT. */
const NO_PROXY_STATUS = /^(3..|400|404|405|501)$/;
const NAMES = { http: 'an HTTP proxy', socks: 'a SOCKS5 proxy' };
const SCHEMES = { http: 'http://', socks: 'socks5://' };

export function wrongProtocolFault(spoken: Spoken): string {
  return `the server answers as ${NAMES[spoken]}`;
}

export function wrongProtocolFix(spoken: Spoken): string {
  return `set \`protocol: ${spoken}\` on its subscription, or start its line with ${SCHEMES[spoken]}`;
}

export function wrongProtocolCause(spoken: Spoken): string {
  return `wrong protocol: ${wrongProtocolFault(spoken)}; ${wrongProtocolFix(spoken)}`;
}

/** What the server speaks, if this is the cause that `wrongProtocolCause` gave. */
export function spokenIn(cause: string): Spoken | undefined {
  if (!cause.includes('wrong protocol')) return undefined;
  return (['http', 'socks'] as const).find((spoken) => cause.includes(wrongProtocolCause(spoken)));
}

/**
 * What the server speaks, if that is not what was assumed. It is greeted in both ways, with no login, and as an HTTP
 * proxy asked for the host of `url`. A server behind a front must not see this machine, so it is never asked.
 */
export async function spokenInstead(
  upstream: Upstream,
  { address, url, signal }: { address?: string; url: string; signal: AbortSignal },
): Promise<Spoken | undefined> {
  if (!upstream.protocolAssumed || upstream.via || upstream.protocol === 'direct') return undefined;
  const target = endpointOf(new URL(url));
  const server = { host: address ?? upstream.host, port: upstream.port };
  const [socks, http] = await Promise.all([
    answerTo(SOCKS_GREETING, server, signal),
    answerTo(connectRequest(target), server, signal),
  ]);
  const speaksSocks = Object.values(SOCKS_ANSWERS).includes(socks?.slice(0, 2) ?? '');
  const status = /^HTTP\/1\.[01] (\d{3})/.exec(http ?? '')?.[1];
  const speaksHttp = status !== undefined && !NO_PROXY_STATUS.test(status);
  if (upstream.protocol === 'socks') return speaksHttp && !speaksSocks ? 'http' : undefined;
  if (speaksHttp) return 'tls' in upstream && upstream.tls ? 'http' : undefined;
  // One that takes both and wants no login may be silent only because the target is slow.
  return speaksSocks && (http !== undefined || socks !== SOCKS_ANSWERS.open) ? 'socks' : undefined;
}

/** To a SOCKS server, the `O` announces 79 more bytes, which it may wait for. */
function connectRequest(target: Endpoint): string {
  const authority = formatEndpoint(target);
  return `CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\nUser-Agent: exitpool\r\nProxy-Connection: keep-alive\r\n\r\n`;
}

/** The first bytes of the answer, which are none if the server just closes. Nothing if it is silent or out of reach. */
async function answerTo(greeting: Buffer | string, server: Endpoint, signal: AbortSignal): Promise<string | undefined> {
  const socket = await connectByName(server, signal).catch(() => undefined);
  if (!socket) return undefined;
  return new Promise((resolve) => {
    let answer = '';
    socket.on('data', (chunk: Buffer) => {
      answer += chunk.toString('latin1');
      if (answer.length >= (answer.startsWith('H') ? 'HTTP/1.1 200'.length : 2)) socket.destroy();
    });
    socket.once('close', () => resolve(answer || !signal.aborted ? answer : undefined)).write(greeting);
  });
}
