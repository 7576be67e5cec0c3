/** The HandlerService of v2ray and Xray. Handlers pass through it as the bytes that the core compiled. */
import type { ClientHttp2Session } from 'node:http2';
import protobuf from 'protobufjs/light.js';
import { getOrInsert } from '../../lib/maps.ts';
import type { SocketAddress } from '../../lib/net/endpoint.ts';
import { callOn, openGrpc, type GrpcReply } from '../../lib/net/grpc.ts';
import type { CoreBuild } from '../../upstreams/cores/core.ts';
import { checkTag, seatOfTag, seatTag } from '../../upstreams/cores/shared-config.ts';

const { Field, Type } = protobuf;
const CONFIG = new Type('Config')
  .add(new Field('inbounds', 1, 'bytes', 'repeated'))
  .add(new Field('outbounds', 2, 'bytes', 'repeated'));
/** A request holds a handler or a tag as its first field, and a handler its tag. */
const FIRST = new Type('First').add(new Field('value', 1, 'bytes'));

export type Compiled = Record<'inbounds' | 'outbounds', Uint8Array[]>;

/** The handlers of a compiled config, by seat. */
export function handlersIn(bytes: Uint8Array): Map<number, Compiled> {
  const config = CONFIG.decode(bytes) as unknown as Compiled;
  const seats = new Map<number, Compiled>();
  for (const list of ['inbounds', 'outbounds'] as const)
    for (const handler of config[list])
      getOrInsert(seats, seatOfTag(tagOf(handler)) ?? 0, () => ({ inbounds: [], outbounds: [] }))[list].push(handler);
  return seats;
}

function tagOf(handler: Uint8Array): string {
  return Buffer.from((FIRST.decode(handler) as unknown as { value: Uint8Array }).value).toString();
}

/** One connection to a running core. Its calls reject when the core does not answer. */
export class CoreApi {
  readonly #isXray: boolean;
  readonly #session: ClientHttp2Session;

  private constructor(core: CoreBuild, address: SocketAddress) {
    this.#isXray = core.name === 'xray';
    this.#session = openGrpc(address);
  }

  /** Resolves once the core has opened all the listeners of its file, for which a removal waits. */
  static async open(core: CoreBuild, address: SocketAddress): Promise<CoreApi> {
    const api = new CoreApi(core, address);
    await api.#remove('Inbound', seatTag(0)).catch((error: unknown) => {
      api.close();
      throw error;
    });
    return api;
  }

  /** Into a seat that is clear. Gives the core's complaint, if it has one. The way out is whole before the way in opens. */
  async add({ inbounds, outbounds }: Compiled): Promise<string | undefined> {
    // The seat may still have its last exit's fronts. v2ray replaces those, and Xray must be rid of them first.
    if (this.#isXray) for (const front of outbounds.slice(1)) await this.#remove('Outbound', tagOf(front));
    const calls = [
      ...outbounds.toReversed().map((handler) => ['AddOutbound', handler] as const),
      ...inbounds.toReversed().map((handler) => ['AddInbound', handler] as const),
    ];
    for (const [method, handler] of calls) {
      const { ok, message } = await this.#call(method, handler);
      if (!ok) return message;
    }
    return undefined;
  }

  /** It leaves a chain's fronts: without its front, v2ray would send a dial that is under way straight to the next server. */
  async clear(seat: number): Promise<void> {
    await Promise.all([
      this.#remove('Inbound', seatTag(seat)),
      this.#remove('Inbound', checkTag(seat)),
      this.#remove('Outbound', seatTag(seat)),
    ]);
  }

  close(): void {
    this.#session.destroy();
  }

  /** A core refuses to remove only what it does not have. */
  async #remove(kind: 'Inbound' | 'Outbound', tag: string): Promise<void> {
    await this.#call(`Remove${kind}`, Buffer.from(tag));
  }

  #call(method: string, value: Uint8Array): Promise<GrpcReply> {
    const service = `${this.#isXray ? 'xray' : 'v2ray.core'}.app.proxyman.command.HandlerService`;
    return callOn(this.#session, `/${service}/${method}`, FIRST.encode({ value }).finish());
  }
}
