import { ExitpoolError } from '../base/errors.ts';
import type { SocketAddress } from '../topology/layout.ts';
import { standInTag, type Account, type Inbound } from './entry-inbounds.ts';
import { addInbound, addUser, decodeStats, encode, removeUser } from './entry-messages.ts';
import { callGrpc, type GrpcReply } from './grpc.ts';

const HANDLERS = 'proxyman.command.HandlerService';
const STATS = 'stats.command.StatsService';
const LOGGER = 'log.command.LoggerService';

/** A client for a running entry's gRPC API, in v2ray 4 and 5. */
export class EntryClient {
  readonly #address: SocketAddress;

  constructor(address: SocketAddress) {
    this.#address = address;
  }

  answers(): Promise<boolean> {
    return this.#call(STATS, 'GetSysStats', encode('Empty')).then(
      () => true,
      () => false,
    );
  }

  /** Closes an inbound's listeners, if there is such an inbound, and leaves its connections open. */
  async removeInbound(tag: string): Promise<void> {
    await this.#call(HANDLERS, 'RemoveInbound', encode('RemoveInbound', { tag }), /not enough information/);
  }

  /**
   * SOCKS and HTTP accounts cannot be altered, so the inbound is replaced. A stand-in shares the port meanwhile,
   * which is therefore never shut, and open connections go on.
   */
  async replaceInbound(inbound: Inbound): Promise<void> {
    const standIn = { ...inbound, tag: standInTag(inbound.tag) };
    // v2ray 4 would lose track of a listener whose tag is used again, and an earlier try may have left one.
    await this.removeInbound(standIn.tag);
    await this.#call(HANDLERS, 'AddInbound', addInbound(standIn));
    await this.removeInbound(inbound.tag);
    await this.#call(HANDLERS, 'AddInbound', addInbound(inbound));
    await this.removeInbound(standIn.tag);
  }

  /** Gives a user of a VLESS, VMess or Trojan inbound this account, or none. */
  async setAccount(inbound: Inbound, name: string, account: Account | undefined): Promise<void> {
    await this.#call(HANDLERS, 'AlterInbound', removeUser(inbound.tag, name), /not found/i);
    if (account) await this.#call(HANDLERS, 'AlterInbound', addUser(inbound, account));
  }

  /** What an outbound has moved since the last call. */
  async takeTraffic(tag: string): Promise<{ up: number; down: number }> {
    const request = encode('QueryStats', { pattern: `outbound>>>${tag}>>>`, reset: true });
    const stats = decodeStats((await this.#call(STATS, 'QueryStats', request)).body);
    const count = (way: string): number => stats.find(({ name }) => name.endsWith(way))?.value ?? 0;
    return { up: count('uplink'), down: count('downlink') };
  }

  async reopenLogs(): Promise<void> {
    await this.#call(LOGGER, 'RestartLogger', encode('Empty'));
  }

  async #call(service: string, method: string, request: Uint8Array, harmless?: RegExp): Promise<GrpcReply> {
    const reply = await callGrpc(this.#address, `/v2ray.core.app.${service}/${method}`, request);
    if (reply.ok || harmless?.test(reply.message)) return reply;
    throw new ExitpoolError('failed', `the entry refused ${method}: ${reply.message}`);
  }
}
