import { fingerprint } from './hash.ts';
import { Secret } from './secret.ts';

/** A fingerprint of settings that also changes when a secret among them does. */
export function markOf(settings: unknown): string {
  const text = JSON.stringify(settings, function (this: Record<string, unknown>, key, value: unknown): unknown {
    const original = this[key];
    return original instanceof Secret ? original.reveal() : value;
  });
  return fingerprint(text);
}
