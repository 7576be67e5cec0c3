/** A pool's name, with its label. */
export function poolTitle(name: string, label?: string | null): string {
  return label && label !== name ? `${name} (${label})` : name;
}
