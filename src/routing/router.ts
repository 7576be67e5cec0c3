import { isIP } from 'node:net';
import { isMetadata, namesAddress, namingOf, type Naming } from './fence.ts';
import { GUARD_LABEL, type Guard } from './guard.ts';
import type { Circumstances, DestinationOf, Matcher } from './matcher.ts';
import { REJECT } from './rule.ts';

export type Sniff = boolean | 'match';

export interface Request extends Circumstances {
  /** A canonical name or address. */
  host: string;
  isRemote?: boolean;
}

export interface Verdict {
  to: string;
  rule: string;
  item?: string;
  entry?: string;
  /** What to dial. */
  host: string;
  /** The name inside the connection could change this verdict. */
  wantsName?: boolean;
  /** Its rule has a time, days or an expiry. */
  isTimed?: boolean;
  /** In a pod: how its rule names this host, if it does. */
  naming?: Naming;
}

export interface RouterParts {
  matcher: Matcher;
  guard: Guard;
  sniff: Sniff;
  /** `routing.resolve`: every name is looked up. */
  resolve: boolean;
  /** A name's canonical addresses, or none. */
  lookUp: (name: string) => Promise<string[]>;
  destinationOf?: DestinationOf;
}

/** Says where a connection goes. The gateway and `route` both ask this, so they cannot disagree. */
export class Router {
  readonly guard: Guard;
  readonly #parts: RouterParts;

  constructor(parts: RouterParts) {
    this.#parts = parts;
    this.guard = parts.guard;
  }

  async route(request: Request): Promise<Verdict> {
    const { matcher, sniff, resolve, lookUp, destinationOf } = this.#parts;
    const { host } = request;
    const name = isIP(host) ? undefined : host;
    const addresses = name === undefined ? [host] : resolve ? await lookUp(name) : [];
    const isLocalhost = name === 'localhost' || name?.endsWith('.localhost');
    if ((isLocalhost ? ['127.0.0.1'] : addresses).some((address) => this.guard.refuses(address, request)))
      return { to: REJECT, rule: GUARD_LABEL, host };
    let match = matcher.match({ name, addresses }, request, destinationOf);
    const lookedUpAt = name === undefined || resolve ? undefined : matcher.lookUpBefore(match, request);
    if (lookedUpAt !== undefined)
      match = matcher.match({ name, addresses: await lookUp(host), lookedUpAt }, request, destinationOf);
    const { route, item, entry } = match;
    // Anybody can put any name in a connection, so none lifts a refusal of an address that would then be dialled.
    const isFinal = route.to === REJECT && (sniff === 'match' || item !== undefined);
    const mayHaveName = name === undefined && request.network === 'tcp' && !isFinal;
    const wantsName = mayHaveName && (sniff === true || (sniff === 'match' && matcher.couldNameChange(match)));
    const verdict = { to: route.to, rule: route.label, item, entry, host, wantsName, isTimed: matcher.isTimed(match) };
    return this.guard.hasFence && name ? { ...verdict, naming: await namingOf(match, name) } : verdict;
  }

  /** Whether a pod may dial this address itself, for a connection that goes `to` there. */
  passesFence(address: string, request: Request, { to, naming }: Verdict): boolean {
    if (!this.guard.isFenced(address) || naming === 'host' || (naming && !isMetadata(address))) return true;
    const { matcher, destinationOf } = this.#parts;
    const match = matcher.match({ addresses: [address] }, request, destinationOf);
    return namesAddress(match) && [match.route.to, destinationOf?.(match.route.to)].includes(to);
  }

  /** For a request whose verdict wanted the name. */
  async routeSniffed(request: Request, name: string): Promise<Verdict> {
    const { matcher, sniff, destinationOf } = this.#parts;
    if (sniff === true) return this.route({ ...request, host: name });
    const match = matcher.match({ name, isSniffed: true, addresses: [request.host] }, request, destinationOf);
    const { route, item, entry } = match;
    return { to: route.to, rule: route.label, item, entry, host: request.host, isTimed: matcher.isTimed(match) };
  }
}
