import { isIP } from 'node:net';
import { canonicalHost } from '../../routing/address.ts';
import { EXTENSION, readClientHello } from './client-hello.ts';
import type { Intake } from './intake.ts';

/** Where the server speaks first, the connection starts this much later. */
const TIMEOUT_MS = 300;
/** The list's length, the name's type and its length. */
const SERVER_NAME_AT = 5;
const INCOMPLETE = Symbol();

/** The name in the TLS or HTTP that a client is about to send, if there is one. */
export async function sniff(intake: Intake): Promise<string | undefined> {
  const deadline = performance.now() + TIMEOUT_MS;
  for (;;) {
    const found = nameIn(intake.bytes);
    if (found !== INCOMPLETE) {
      const name = found && canonicalHost(found);
      return name && !isIP(name) ? name : undefined;
    }
    if (!(await intake.more(deadline - performance.now()))) return undefined;
  }
}

function nameIn(bytes: Buffer): string | typeof INCOMPLETE | undefined {
  const hello = readClientHello(bytes);
  if (hello === 'incomplete') return INCOMPLETE;
  if (hello) return hello.extensions.get(EXTENSION.serverName)?.toString('latin1', SERVER_NAME_AT);
  const text = bytes.toString('latin1');
  if (!/^[A-Z]{1,10}( [/*h]| ?$)/.test(text)) return undefined;
  const end = text.indexOf('\r\n\r\n');
  const host = /\r\nhost:[ \t]*([^\s:]+)(?::\d*)?[ \t]*\r/i.exec(end < 0 ? text : text.slice(0, end + 1))?.[1];
  return host ?? (end < 0 ? INCOMPLETE : undefined);
}
