import { once } from 'node:events';
import { connect as connectHttp2, type IncomingHttpHeaders } from 'node:http2';
import { connect } from 'node:net';
import protobuf from 'protobufjs/minimal.js';
import { ExitpoolError } from '../base/errors.ts';
import { SECOND } from '../base/units.ts';
import type { SocketAddress } from '../topology/layout.ts';

const SERVICE = '/v2ray.core.app.proxyman.command.HandlerService';
const TIMEOUT_MS = 3 * SECOND;
const GRPC = { ok: 0, unknown: 2, frameHeader: 5 };
/** Field 1, length-delimited. */
const TAG_FIELD = 10;

/** A client for the entry's HandlerService, in v2ray 4 and 5. Each call has a connection of its own, so none is left open. */
export class HandlerService {
  readonly #address: SocketAddress;

  constructor(address: SocketAddress) {
    this.#address = address;
  }

  /** Closes an inbound's listeners and leaves its connections open. False when there is no such inbound. */
  async removeInbound(tag: string): Promise<boolean> {
    const { status, message } = await this.#call(
      'RemoveInbound',
      protobuf.Writer.create().uint32(TAG_FIELD).string(tag).finish(),
    );
    if (status === GRPC.ok) return true;
    if (status === GRPC.unknown && message.includes('not enough information')) return false;
    throw new ExitpoolError('failed', `the entry would not remove its inbound ${tag}: ${message}`);
  }

  /** The service has no call that only reads, so this asks for something that cannot be done. */
  answers(): Promise<boolean> {
    return this.removeInbound('no such inbound').then(
      () => true,
      () => false,
    );
  }

  async #call(method: string, request: Uint8Array): Promise<{ status: number; message: string }> {
    const session = connectHttp2('http://entry', { createConnection: () => connect(this.#address) }).on(
      'error',
      () => {},
    );
    try {
      const stream = session.request({
        ':method': 'POST',
        ':path': `${SERVICE}/${method}`,
        'content-type': 'application/grpc',
        te: 'trailers',
      });
      // A failed call has its status in the headers, and a good one in the trailers.
      let outcome: IncomingHttpHeaders = {};
      for (const event of ['response', 'trailers'])
        stream.on(event, (headers: IncomingHttpHeaders) => (outcome = headers));
      const header = Buffer.alloc(GRPC.frameHeader);
      header.writeUInt32BE(request.length, 1);
      stream
        .on('error', () => {})
        .resume()
        .end(Buffer.concat([header, request]));
      await once(stream, 'close', { signal: AbortSignal.timeout(TIMEOUT_MS) });
      return { status: Number(outcome['grpc-status']), message: String(outcome['grpc-message'] ?? 'it hung up') };
    } finally {
      session.destroy();
    }
  }
}
