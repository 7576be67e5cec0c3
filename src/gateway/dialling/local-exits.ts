/** An exit that comes out on this machine could reach the control ports by a name that leads here. */
import { isIP, isIPv4 } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ExitPlan } from '../../config/gateway-plan.ts';
import { acceptsConnections } from '../../lib/net/endpoint.ts';
import { ownAddresses } from '../../lib/net/interfaces.ts';
import type { Guard } from '../../routing/guard.ts';
import type { Flow } from '../metering/flows.ts';
import { addressesOf } from './lookup.ts';

/** A server whose name takes longer to resolve counts as local meanwhile. */
const TIMEOUT_MS = 200;

const verdicts = new WeakMap<ExitPlan[], Promise<boolean>>();

/** For a flow to a control port's number: what its exit may be asked for, or undefined if that cannot be made safe. */
export async function hostForExits(
  { host, request }: Flow,
  exits: ExitPlan[],
  guard: Guard,
): Promise<string | undefined> {
  if (isIP(host) || host.endsWith('.onion')) return host;
  if (!(await hasLocal(exits, guard))) return host;
  const addresses = await addressesOf(host);
  if (addresses.some((address) => guard.refuses(address, request))) return undefined;
  // The exit gets the address that was judged, so a second answer changes nothing.
  if (addresses.length > 0) return addresses.find((address) => isIPv4(address)) ?? addresses[0];
  return guard.isInContainer || (await isListening(request.port)) ? undefined : host;
}

function hasLocal(exits: ExitPlan[], guard: Guard): Promise<boolean> {
  let verdict = verdicts.get(exits);
  if (!verdict) {
    const isLocal = async (host?: string): Promise<boolean> =>
      host === undefined || (await addressesOf(host)).some((each) => guard.isThisMachine(each));
    const found = Promise.all([...new Set(exits.map(({ host }) => host))].map(isLocal)).then((all) =>
      all.includes(true),
    );
    void found.then(() => verdicts.set(exits, found));
    verdicts.set(exits, (verdict = Promise.race([found, sleep(TIMEOUT_MS, true)])));
  }
  return verdict;
}

async function isListening(port: number): Promise<boolean> {
  const hosts = new Set(['127.0.0.1', ...ownAddresses()]);
  return (await Promise.all([...hosts].map((host) => acceptsConnections({ host, port })))).includes(true);
}
