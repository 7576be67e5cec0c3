import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { PortPlan } from '../../config/gateway-plan.ts';
import { fingerprint } from '../../lib/hash.ts';
import { SECOND } from '../../lib/units.ts';
import { networkOf } from '../../routing/address.ts';
import { denialOf } from '../../users/denial.ts';
import { objectionTo, readLogin, readOpenLogin, type Login } from '../../users/login.ts';
import type { Account, Accounts } from '../metering/accounts.ts';
import { Refusal } from '../refusal.ts';
import type { Admission } from './admission.ts';
import type { Capacity } from './capacity.ts';
import type { Intake } from './intake.ts';

const HANDSHAKE_MS = 10 * SECOND;
const LINGER_MS = SECOND;

/** The other end of one accepted socket. */
export class Caller {
  readonly socket: Socket;
  /** Its address, where that can be known. */
  client?: string;
  clientPort = 0;
  account?: Account;
  /** The latest that it has sent, if any. */
  login?: Login;
  readonly #port: { admission: Admission };
  readonly #accounts: Accounts;
  readonly #capacity: Capacity;
  /** That of the socket's peer, which may be a front. */
  readonly #network: string;
  #deadline?: NodeJS.Timeout;
  /** Its latest login was refused for the wrong ones before it. */
  #isTurnedAway = false;

  constructor(socket: Socket, peer: string, port: { admission: Admission }, accounts: Accounts, capacity: Capacity) {
    this.socket = socket;
    this.#port = port;
    this.#accounts = accounts;
    this.#capacity = capacity;
    this.#network = networkOf(peer);
    socket.on('close', () => {
      this.stopWaiting();
      capacity.release(socket);
    });
    const { owner } = port.admission.plan;
    this.account = owner === undefined ? undefined : accounts.named(owner);
    this.awaitRequest();
  }

  get plan(): PortPlan {
    return this.#port.admission.plan;
  }

  get isRemote(): boolean {
    return this.plan.isRemote;
  }

  get needsLogin(): boolean {
    const { kind, owner } = this.plan;
    return kind === 'share' || (this.#accounts.needsLogin && owner === undefined);
  }

  /** Whether the port takes this address at all. A stranger does not get to try passwords. */
  get isWelcome(): boolean {
    return this.#port.admission.admits(this.client);
  }

  /** Where no login is needed, any passes, and its parts still count. */
  async logIn(text: string, password: Buffer): Promise<boolean> {
    const accounts = this.#accounts;
    const { owner, kind } = this.plan;
    this.#isTurnedAway = false;
    if (!this.needsLogin) {
      const login = readLogin(text, (name) => name === owner, accounts.pools) ?? readOpenLogin(text, accounts.pools);
      this.login = text ? { ...login, name: owner ?? login.name } : undefined;
      this.account = owner === undefined ? undefined : accounts.named(owner);
      return true;
    }
    const login = kind === 'share' ? accounts.withHopId(text, password) : await this.#checkInTurn(text, password);
    this.login = this.isWelcome ? login : undefined;
    this.account = this.login && accounts.named(this.login.name);
    // A new password must end a handshake that is half done with the old one.
    this.account?.hold(this.socket);
    return this.account !== undefined;
  }

  async #checkInTurn(text: string, password: Buffer): Promise<Login | undefined> {
    const { client } = this;
    const accounts = this.#accounts;
    // A browser's first request has no login, and is no guess.
    if (!text || client === undefined || !this.isWelcome) return undefined;
    let login = accounts.withPassword(text, password);
    const name = login?.name ?? accounts.nameIn(text);
    const delayMs = accounts.guesses.delayOf(
      client,
      name,
      login ? undefined : fingerprint(name, password.toString('hex')),
    );
    this.#isTurnedAway = delayMs === undefined;
    if (delayMs === undefined) return undefined;
    if (delayMs > 0) {
      await sleep(delayMs);
      // The password may have changed meanwhile.
      login &&= accounts.withPassword(text, password);
    }
    if (login) accounts.guesses.notePass(client, login.name);
    return login;
  }

  /** Closes the socket unless a request is whole in time: by default, within the level's limit for a handshake. */
  awaitRequest(limitMs = this.#accounts.levelOf(this.account).handshake ?? HANDSHAKE_MS): void {
    clearTimeout(this.#deadline);
    this.#deadline = this.socket.destroyed ? undefined : setTimeout(() => this.socket.destroy(), limitMs);
    this.#capacity.wait(this.socket, this.#network);
  }

  /** Until it is admitted, it counts as so many more sockets. */
  weigh(weight: number): void {
    this.#capacity.weigh(this.socket, weight);
  }

  stopWaiting(): void {
    this.#deadline = void clearTimeout(this.#deadline);
  }

  /** Sends a last word. The socket reads on for a moment, since unread bytes would turn its close into a reset. */
  dismiss(farewell: Buffer | string, intake: Intake): void {
    intake.release();
    // A client that does not read would never let it go out.
    this.awaitRequest();
    this.socket.resume().end(farewell, () => this.awaitRequest(LINGER_MS));
  }

  /** What is wrong with the parts of a login that has been let in. */
  get objection(): Refusal | undefined {
    const objection = this.login && objectionTo(this.login, this.account?.user.onlyPool, this.#accounts.pools);
    return objection && new Refusal(objection.cause === 'bad_login' ? 'badLogin' : 'forbidden', objection.message);
  }

  /** Why its user may open no further connection. */
  get excess(): Refusal | undefined {
    return this.account?.limits.refusalOf(this.socket);
  }

  /** Lets this caller have a connection now, or gives why not. */
  admit(): Refusal | undefined {
    const { account, client } = this;
    if (this.#accounts.isJoining) return new Refusal('poolDown', 'this replica has yet to read its users from Redis');
    if (this.#isTurnedAway)
      return new Refusal('tooMany', `too many wrong logins have come from ${client}: try again in a few seconds`);
    const isAdmitted = this.#port.admission.admits(client, account?.user.name);
    const denial = denialOf({ client, isAdmitted, needsLogin: this.#accounts.needsLogin }, account);
    if (denial) return new Refusal(denial.cause === 'no_login' ? 'login' : 'forbidden', denial.message);
    account?.hold(this.socket);
    return this.#capacity.hold(this.socket, this.#holder);
  }

  /** The same for one target of its UDP association. */
  admitTarget(stream: Duplex): Refusal | undefined {
    stream.on('close', () => this.#capacity.release(stream));
    return this.admit() ?? this.#capacity.hold(stream, this.#holder);
  }

  get #holder(): string {
    return this.account ? `the user ${this.account.user.name}` : this.#network;
  }
}
