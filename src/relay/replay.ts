/** Judges whether what an app has sent so far may be sent a second time. When in doubt, it may not. */
import { VLESS_ADDRESS, VLESS_COMMAND } from '../net/tunnel.ts';

export type Replay =
  /** The server cannot have acted on it. */
  | 'safe'
  /** It may have reached the site, where a second one does no harm. Only for an exit that is known to be dead. */
  | 'idempotent'
  /** UDP, which the entry starts again by itself once this stream is closed. */
  | 'datagrams'
  | 'never';

export interface Opening {
  replay: Replay;
  /** The port and address, as bytes. Empty while the header is incomplete. */
  destination: string;
  /** The app has sent nothing yet. */
  silent?: boolean;
}

const TLS = { handshake: 22, recordHeader: 5, clientHello: 1, messageHeader: 4, earlyData: 42 };
const IDEMPOTENT_REQUEST = /^(GET|HEAD|OPTIONS|TRACE|PUT|DELETE) \S+ HTTP\/1\.[01]\r\n/;

/** Where the command and the payload are, in bytes that begin with a VLESS header. */
export function headerOf(sent: Buffer): { commandAt: number; payloadAt: number } {
  const commandAt = 18 + (sent[17] ?? 0);
  const type = sent[commandAt + 3];
  const addressLength =
    type === VLESS_ADDRESS.ipv4 ? 4 : type === VLESS_ADDRESS.ipv6 ? 16 : 1 + (sent[commandAt + 4] ?? 0);
  return { commandAt, payloadAt: commandAt + 4 + addressLength };
}

export function judgeOpening(sent: Buffer): Opening {
  const { commandAt, payloadAt } = headerOf(sent);
  if (sent.length < payloadAt) return { replay: 'safe', destination: '', silent: true };
  const destination = sent.toString('latin1', commandAt + 1, payloadAt);
  if (sent[commandAt] !== VLESS_COMMAND.tcp)
    return { replay: sent[commandAt] === VLESS_COMMAND.udp ? 'datagrams' : 'never', destination };
  if (sent.length === payloadAt) return { replay: 'safe', destination, silent: true };
  return { replay: judgePayload(sent.subarray(payloadAt)), destination };
}

function judgePayload(payload: Buffer): Replay {
  if (isPlainClientHello(payload)) return 'safe';
  return isBareIdempotentRequest(payload.toString('latin1')) ? 'idempotent' : 'never';
}

/** One ClientHello, in any number of records, without early data and with nothing after it. */
function isPlainClientHello(payload: Buffer): boolean {
  const fragments: Buffer[] = [];
  for (let at = 0; at < payload.length;) {
    if (payload.length < at + TLS.recordHeader || payload[at] !== TLS.handshake || payload[at + 1] !== 3) return false;
    const end = at + TLS.recordHeader + payload.readUInt16BE(at + 3);
    if (end > payload.length) return false;
    fragments.push(payload.subarray(at + TLS.recordHeader, end));
    at = end;
  }
  const hello = Buffer.concat(fragments);
  if (
    hello.length < TLS.messageHeader ||
    hello[0] !== TLS.clientHello ||
    hello.readUIntBE(1, 3) !== hello.length - TLS.messageHeader
  )
    return false;
  try {
    // Past the version and the random, then the session id, the cipher suites and the compression methods.
    let at = TLS.messageHeader + 34;
    for (const lengthBytes of [1, 2, 1]) at += lengthBytes + hello.readUIntBE(at, lengthBytes);
    if (at === hello.length) return true;
    for (at += 2; at < hello.length; at += 4 + hello.readUInt16BE(at + 2))
      if (hello.readUInt16BE(at) === TLS.earlyData) return false;
    return at === hello.length;
  } catch {
    // A length pointed past the end.
    return false;
  }
}

function isBareIdempotentRequest(text: string): boolean {
  const isOneHead = text.indexOf('\r\n\r\n') === text.length - 4 && !/[^\r]\n/.test(text);
  return (
    IDEMPOTENT_REQUEST.test(text) &&
    isOneHead &&
    !/^(transfer-encoding\s*:|content-length\s*:(?![ \t]*0+[ \t]*\r))/im.test(text)
  );
}
