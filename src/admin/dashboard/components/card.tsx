import type { ComponentChildren, VNode } from 'preact';

interface Props {
  title: string;
  note?: ComponentChildren;
  tools?: ComponentChildren;
  children: ComponentChildren;
}

export function Card({ title, note, tools, children }: Props): VNode {
  return (
    <section class="card" aria-label={title}>
      <header>
        <div class="heading">
          <h2>{title}</h2>
          <span class="muted">{note}</span>
        </div>
        <div class="tools">{tools}</div>
      </header>
      {children}
    </section>
  );
}
