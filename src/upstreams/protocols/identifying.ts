import type { Upstream } from '../upstream.ts';
import { isRecord } from './links/fields.ts';

/** Fields that version 0.1.0 did not have. */
const NEWER_FIELDS = [
  'outsideId',
  'masks',
  'headers',
  'transport.masks',
  'tls.verifyNames',
  'tls.pinnedPublicKeys',
  'tls.clientCertificate',
  'tls.clientKey',
  'wireguard.dns',
];

/**
 * The part of a record that its id is made from, which as a rule is the record itself.
 * Pins and bans are stored by id, so reading more of a link must not change it.
 */
export function identifying(upstream: Upstream): Upstream {
  let part = upstream as unknown as Record<string, unknown>;
  for (const path of [...NEWER_FIELDS, ...(upstream.outsideId ?? [])]) part = without(part, path);
  return part as unknown as Upstream;
}

function without(record: Record<string, unknown>, path: string): Record<string, unknown> {
  const dot = path.indexOf('.');
  if (dot < 0) return record[path] === undefined ? record : { ...record, [path]: undefined };
  const key = path.slice(0, dot);
  const child = record[key];
  const rest = isRecord(child) ? without(child, path.slice(dot + 1)) : child;
  return rest === child ? record : { ...record, [key]: rest };
}
