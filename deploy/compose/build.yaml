    # Builds the image of every node, unless it is there already.
    build:
      context: @checkout@
      dockerfile: deploy/Dockerfile
      # Taken from variables of these names, where they are set.
      args: [BUILDER_IMAGE, RUNTIME_IMAGE]
