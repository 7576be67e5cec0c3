/** This folder knows each core's dialect: what it can dial, how its config reads, and how it is started. */
import { realpath } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ANY, supports } from '../protocols/outbounds/support.ts';
import type { CoreBuild } from './core.ts';

export const V2RAY_4_TOOL = 'v2ctl';

/** The program on PATH may be a link into the folder that it was unpacked to. */
export async function toolBeside(program: string, tool: string): Promise<string> {
  return join(dirname(await realpath(program)), tool);
}

export function isV2ray4(core: CoreBuild): boolean {
  return core.name === 'v2ray' && core.version.startsWith('4.');
}

export function runArguments(core: CoreBuild, configPath: string): string[] {
  return isV2ray4(core) ? ['-config', configPath] : ['run', '-c', configPath];
}

/** Arguments with which the core loads a config and exits, with status 0 if it is sound. */
export function checkArguments(core: CoreBuild, configPath: string): string[] {
  if (isV2ray4(core)) return ['-test', '-config', configPath];
  return [...{ v2ray: ['test'], xray: ['run', '-test'], 'sing-box': ['check'] }[core.name], '-c', configPath];
}

/** Whether it takes and drops listeners and outbounds while it runs, and can compile them for its API. */
export function changesExitsLive(core: CoreBuild): boolean {
  return !core.lacksTool && supports(core, { v2ray: ANY, xray: '25.9.5' });
}

/** How a core turns a JSON config into the protobuf that its API takes. Xray writes that to `outputPath`, and v2ray prints it. */
export function compileCommand(
  core: CoreBuild,
  configPath: string,
  outputPath: string,
): { tool?: string; args: string[]; prints: boolean } {
  if (isV2ray4(core)) return { tool: V2RAY_4_TOOL, args: ['config', configPath], prints: true };
  // Left to guess the format, it panics.
  if (core.name === 'v2ray') return { args: ['convert', '-i', 'json', '-o', 'pb', configPath], prints: true };
  return { args: ['convert', 'pb', '-outpbfile', outputPath, configPath], prints: false };
}
