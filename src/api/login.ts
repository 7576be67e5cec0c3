import { timingSafeEqual } from 'node:crypto';
import { sha256 } from '../base/hash.ts';
import type { Topology } from '../topology/topology.ts';

/** Compares hashes, so the time taken tells nothing of the login, not even its length. */
export function isLogin(authorization: string | undefined, { user, password }: Topology['login']): boolean {
  const offered = Buffer.from(/^basic +(\S+)$/i.exec(authorization ?? '')?.[1] ?? '', 'base64');
  return timingSafeEqual(Buffer.from(sha256(offered)), Buffer.from(sha256(`${user}:${password.reveal()}`)));
}
