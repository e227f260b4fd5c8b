  postgres:
    <<: *confined
    image: ${POSTGRES_IMAGE:-postgres:15-bookworm}
    user: postgres
    command: [postgres, -c, max_connections=@connections@, -c, tcp_keepalives_idle=30, -c, tcp_keepalives_interval=5]
    environment:
      POSTGRES_USER: proxima
      POSTGRES_DB: proxima
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see .env}
      # Each major version's image has a default of its own, and only this folder is in them all.
      PGDATA: /var/lib/postgresql/pgdata
    networks: [inside]
    tmpfs: [/tmp]
    volumes:
      - postgres:/var/lib/postgresql
      # A volume takes its owner from the image, where a tmpfs would belong to root.
      - postgres-socket:/var/run/postgresql
    stop_grace_period: 1m
