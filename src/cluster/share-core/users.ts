/** Changes the users of a running Xray. Each is three things there: a login, an outbound, and a rule that joins them. */
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { callGrpc } from '../../lib/net/grpc.ts';
import { masked } from '../../lib/secret.ts';
import { isUserTag, labelled, type ShareSpec } from './config.ts';
import * as xray from './messages.ts';

interface Holdings {
  /** Levels by email. */
  logins: Map<string, number>;
  outbounds: Set<string>;
  rules: Set<string>;
}

/** Makes a running Xray hold exactly `spec.users`. It rejects while the core does not answer. Calls must not overlap. */
export async function applyShareUsers(spec: ShareSpec): Promise<void> {
  for (const call of changes(spec, await askHoldings(spec))) await send(spec, call);
}

/** A new route is there before its login, and an old one goes last, so a user whose level changes always has one. */
function changes(spec: ShareSpec, held: Holdings): xray.Call[] {
  const users = spec.users.map(labelled);
  const levels = new Map(users.map(({ email, level }) => [email, level]));
  const tags = new Set(users.map(({ tag }) => tag));
  const unrouted = users.filter(({ tag }) => !held.rules.has(tag));
  const staleLogins = [...held.logins].filter(([email, level]) => levels.get(email) !== level);
  const newLogins = users.filter(({ email, level }) => held.logins.get(email) !== level);
  return [
    ...users.filter(({ tag }) => !held.outbounds.has(tag)).map((user) => xray.addOutbound(spec, user)),
    ...(unrouted.length > 0 ? [xray.addRules(unrouted)] : []),
    // Xray drops a login by its id, which a new login may have too.
    ...staleLogins.map(([email]) => xray.removeUser(email)),
    ...newLogins.map((user) => xray.addUser(spec, user)),
    ...[...held.rules].filter((tag) => !tags.has(tag)).map(xray.removeRule),
    ...[...held.outbounds].filter((tag) => !tags.has(tag)).map(xray.removeOutbound),
  ];
}

async function askHoldings(spec: ShareSpec): Promise<Holdings> {
  const ask = async <Item>(query: xray.Query<Item>): Promise<Item[]> => query.read(await send(spec, query));
  const userTags = (items: { tag: string }[]): Set<string> => new Set(items.map(({ tag }) => tag).filter(isUserTag));
  const [logins, outbounds, rules] = await Promise.all([
    ask(xray.listUsers),
    ask(xray.listOutbounds),
    ask(xray.listRules),
  ]);
  return {
    logins: new Map(logins.map(({ email, level }) => [email, level])),
    outbounds: userTags(outbounds),
    rules: userTags(rules),
  };
}

async function send({ api, users }: ShareSpec, { path, request }: xray.Call): Promise<Uint8Array> {
  const reply = await callGrpc(api, path, request).catch((error: unknown) => {
    throw new ExitpoolError('unavailable', `the share core does not answer: ${messageOf(error)}`);
  });
  if (reply.ok) return reply.body;
  // Xray quotes an id that it cannot read.
  const ids = users.flatMap(({ id, hopId }) => [id, hopId]);
  const reason = masked(reply.message, ids);
  throw new ExitpoolError('failed', `the share core refused ${path.split('/').at(-1)}: ${reason}`);
}
