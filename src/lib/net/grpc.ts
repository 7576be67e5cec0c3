import { once } from 'node:events';
import { connect as connectHttp2, type ClientHttp2Session, type IncomingHttpHeaders } from 'node:http2';
import { connect, type Socket } from 'node:net';
import { SECOND } from '../units.ts';
import type { SocketAddress } from './endpoint.ts';

const TIMEOUT_MS = 3 * SECOND;
const FRAME_HEADER_BYTES = 5;

export interface GrpcReply {
  ok: boolean;
  message: string;
  body: Buffer;
}

/** One unary call in cleartext, on a connection of its own. */
export async function callGrpc(address: SocketAddress, path: string, request: Uint8Array): Promise<GrpcReply> {
  const session = openGrpc(address);
  try {
    return await callOn(session, path, request);
  } finally {
    session.destroy();
  }
}

/** For many calls. The caller destroys it. */
export function openGrpc(address: SocketAddress): ClientHttp2Session {
  const createConnection = (): Socket => connect(address).setNoDelay();
  // An error of the session reaches its streams too, where `once` rejects with it.
  return connectHttp2('http://core', { createConnection }).on('error', () => {});
}

/** Rejects when the server gives no status. */
export async function callOn(session: ClientHttp2Session, path: string, request: Uint8Array): Promise<GrpcReply> {
  const stream = session.request({
    ':method': 'POST',
    ':path': path,
    'content-type': 'application/grpc',
    te: 'trailers',
  });
  // A failed call has its status in the headers, and a good one in the trailers.
  let outcome: IncomingHttpHeaders = {};
  for (const event of ['response', 'trailers']) stream.on(event, (headers: IncomingHttpHeaders) => (outcome = headers));
  const chunks: Buffer[] = [];
  const header = Buffer.alloc(FRAME_HEADER_BYTES);
  header.writeUInt32BE(request.length, 1);
  stream
    .on('error', () => {})
    .on('data', (chunk: Buffer) => chunks.push(chunk))
    .end(Buffer.concat([header, request]));
  await once(stream, 'close', { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (outcome['grpc-status'] === undefined) throw new Error('it hung up');
  return {
    ok: outcome['grpc-status'] === '0',
    message: String(outcome['grpc-message'] ?? ''),
    body: Buffer.concat(chunks).subarray(FRAME_HEADER_BYTES),
  };
}
