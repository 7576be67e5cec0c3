import { execa } from 'execa';
import { mkdtemp, rm } from 'node:fs/promises';
import manifest from '../../../package.json' with { type: 'json' };
import { freshCheckout } from '../docker/checkout.js';
import { enginePath } from '../docker/engine.js';

export const IMAGE = `exitpool:${manifest.version}`;

/** Builds the Dockerfile as it is written, from a fresh clone, unless this engine has done so. */
export async function buildImage() {
  const folder = await mkdtemp(enginePath('clone-'));
  const { failed: isMissing } = await execa('docker', ['image', 'inspect', IMAGE], { reject: false });
  if (isMissing) await execa('docker', ['build', '--tag', IMAGE, await freshCheckout(folder)]);
  await rm(folder, { recursive: true });
  return IMAGE;
}
