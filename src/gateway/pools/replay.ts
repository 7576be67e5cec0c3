/** Judges whether what an app has sent so far may be sent a second time. When in doubt, it may not. */
import { EXTENSION, readClientHello } from '../listeners/client-hello.ts';

export type Replay =
  /** The server cannot have acted on it. */
  | 'safe'
  /** It may have reached the site, where a second one does no harm. Only for an exit that is known to be dead. */
  | 'idempotent'
  /** UDP, whose next datagram opens another stream once this one is closed. */
  | 'datagrams'
  | 'never';

const IDEMPOTENT_REQUEST = /^(GET|HEAD|OPTIONS|TRACE|PUT|DELETE) \S+ HTTP\/1\.[01]\r\n/;

export function judgeReplay(sent: Buffer): Replay {
  if (sent.length === 0 || isPlainClientHello(sent)) return 'safe';
  return isBareIdempotentRequest(sent.toString('latin1')) ? 'idempotent' : 'never';
}

/** One ClientHello, without early data and with nothing after it. */
function isPlainClientHello(sent: Buffer): boolean {
  const hello = readClientHello(sent);
  return typeof hello === 'object' && hello.isAlone && !hello.extensions.has(EXTENSION.earlyData);
}

function isBareIdempotentRequest(text: string): boolean {
  const isOneHead = text.indexOf('\r\n\r\n') === text.length - 4 && !/[^\r]\n/.test(text);
  return (
    IDEMPOTENT_REQUEST.test(text) &&
    isOneHead &&
    !/^(transfer-encoding\s*:|content-length\s*:(?![ \t]*0+[ \t]*\r))/im.test(text)
  );
}
